# The module is all Python, so this needs neither a compiler nor GNU Radio's headers.
cmake_minimum_required(VERSION 3.16)
project(gr-blindofdm LANGUAGES NONE)

if(CMAKE_INSTALL_PREFIX_INITIALIZED_TO_DEFAULT AND DEFINED ENV{CONDA_PREFIX})
    set(CMAKE_INSTALL_PREFIX "$ENV{CONDA_PREFIX}" CACHE PATH "Where to install" FORCE)
endif()
include(cmake/Python.cmake)

install(DIRECTORY python/blindofdm python/gnuradio DESTINATION "${GR_PYTHON_DIR}"
        PATTERN __pycache__ EXCLUDE)
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks FILES_MATCHING PATTERN *.block.yml)
install(DIRECTORY apps/ DESTINATION share/gnuradio/examples/blindofdm
        FILES_MATCHING PATTERN *.grc PATTERN __pycache__ EXCLUDE)
install(DIRECTORY docs/ DESTINATION share/doc/gr-blindofdm)

configure_file(cmake/blindofdm.in blindofdm @ONLY)
install(PROGRAMS "${PROJECT_BINARY_DIR}/blindofdm" DESTINATION bin)

add_custom_target(uninstall
    COMMAND "${CMAKE_COMMAND}" "-DMANIFEST=${PROJECT_BINARY_DIR}/install_manifest.txt"
            -P "${PROJECT_SOURCE_DIR}/cmake/Uninstall.cmake"
    VERBATIM)

enable_testing()
foreach(engine numpy gnuradio)
    add_test(NAME loopback_${engine}
             COMMAND "${PYTHON_EXECUTABLE}" -m blindofdm loopback --engine ${engine})
    list(APPEND tests loopback_${engine})
endforeach()
python_imports("pytest, pytest_timeout, hypothesis" has_pytest)
if(has_pytest)
    add_test(NAME blocks COMMAND "${PYTHON_EXECUTABLE}" -m pytest tests/blocks
             WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}")
    list(APPEND tests blocks)
else()
    message(STATUS "Without pytest, pytest-timeout and hypothesis, ctest runs only the loopbacks")
endif()
set_tests_properties(${tests} PROPERTIES
    ENVIRONMENT "PYTHONPATH=${PROJECT_SOURCE_DIR}/python:$ENV{PYTHONPATH}")
